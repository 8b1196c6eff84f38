"""The accuracy and coverage of `dose_response` and `shift`."""
