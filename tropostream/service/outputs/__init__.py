"""Where do the engine's results go?

Each output has one method, `take`, and is shown every result. `worker.py` lists them. The bytes that they
write are made in `tropostream/encoding/`, which `replay` uses too.

- `publisher.py` sends the zenith and slant messages. Read it first.
- `checkpoint_store.py` keeps each station's state in the broker, and takes it back at a start.
- `archiver.py` writes the daily RINEX MET and SINEX_TRO files.
- `shard_exchange.py` sends new ephemerides to the other shards, and reads what they publish.

The status page's output is `monitoring/latest_skies.py`.
"""
