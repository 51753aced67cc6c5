"""What the races share: the LAN (`lan`), processes on its hosts (`processes`) and a player (`playback`)."""
