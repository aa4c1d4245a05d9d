"""The last stage: Markdown, LaTeX, HTML, plots and exports."""
