"""What every stage needs: limits, and reading numbers, text and spreadsheets as people write them."""
