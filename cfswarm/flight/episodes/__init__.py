"""The episodes of `cfswarm.Env`: one simulated take-off, flown on from many places."""
