"""What the charts of a study show, for print and for the page alike. Each format draws them its own way."""
