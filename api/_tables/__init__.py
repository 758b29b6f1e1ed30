"""The one reader and writer of tables, as people really save and publish them."""
