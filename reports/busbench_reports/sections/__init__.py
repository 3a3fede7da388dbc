"""What each part of a report says. Nothing here judges: it puts the record into words."""
