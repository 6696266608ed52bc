"""What all results share: tables, JSON, datasets and files."""
