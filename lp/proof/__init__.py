"""The certificate and its check. Nothing here searches or solves."""
