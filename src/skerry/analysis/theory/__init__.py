"""What the rules predict for a finite system, beyond the limit. Nothing here is fitted."""
