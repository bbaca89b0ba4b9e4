"""From the signals of the scan generator to the start and the row of each sweep."""
