"""Tables of results for a paper: as Markdown, LaTeX or Excel."""
