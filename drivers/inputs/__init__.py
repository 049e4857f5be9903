"""Reading what people write. This sits in the lowest layer because device profiles need it too."""
