"""The one reader and writer of tables: CSV, TSV and xlsx, as people really save them."""
