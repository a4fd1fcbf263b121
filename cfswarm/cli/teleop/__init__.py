"""Internal: `cfswarm teleop`, which steers by gamepad or keyboard."""
