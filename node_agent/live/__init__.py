"""Live sensor messages come in here, and beliefs go out as they happen.

Both directions use either the standard streams (`standard_streams.py`) or an MQTT broker
(`mqtt.py`). `streams.py` parses the address by which the user chooses one.

On the way in, `sources.py` works out a `LiveSource` for each node before the run starts. While it
runs, the node's `Intake` (`intake.py`) receives each message on a thread of its own, has
`messages.py` read the value in it, and adds that to the node's `LiveFeed`. The feed, which is in
`node_agent/epochs/`, averages the values of each epoch. A program that uses `Node(live=True)` adds
its values through `worker.py` instead, whose thread also does that node's fusing.

On the way out, `outlets.py` prints or publishes each epoch's entry. `home_assistant.py` makes the
messages by which Home Assistant finds the published estimate.

No fault outside the node may hold a live mesh up:

- A message that makes no sense is dropped, with a warning.
- A broker that is down is dialled again in the background. Meanwhile the node's sensor counts as
  silent, and the entries that it would publish are dropped.
- A reader that is too slow misses entries, and does not delay the fusing.
"""
