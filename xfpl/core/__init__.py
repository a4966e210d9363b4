"""What every topic needs: errors, units, names, metadata, dates, seasons and chunks."""
