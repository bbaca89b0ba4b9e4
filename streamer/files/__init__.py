"""Array files in; images, tables and summaries out."""
