"""What every command needs: folders, seeds, progress and optional dependencies."""
