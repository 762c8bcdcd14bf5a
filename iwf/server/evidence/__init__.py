"""All that is known of one call, gathered from the disk for an investigator."""
