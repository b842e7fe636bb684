"""What figures and pages share: colours, style, and the offline HTML page."""
