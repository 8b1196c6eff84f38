"""`features="auto"`, its models, and its constants."""
