"""The formula language: scanned, parsed, checked and evaluated here, and never by eval."""
