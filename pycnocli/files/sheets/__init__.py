"""Tables as files: from the bytes of a download to rows under their titles."""
