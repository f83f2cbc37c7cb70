"""What every other part uses: errors, limits, numbers, phrases, hashes and sets of nodes."""
