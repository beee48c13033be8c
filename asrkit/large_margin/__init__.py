"""The large-margin sequence models of Keshet (2007)."""
