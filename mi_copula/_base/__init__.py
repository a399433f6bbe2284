"""What every layer needs: errors, seeds, threads and limits on memory."""
