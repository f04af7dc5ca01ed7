"""`rarewatch demo`: the daemon on a simulated database, in a folder that it removes."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from rarewatch.cli.options import listen_address, settings_loader, start_logging
from rarewatch.cli.run import exit_now, handle_early_signals

_WELCOME = """
rarewatch is watching a simulated network: links, trunks and an API.

  Status page  {url}/
  Metrics      {url}/metrics
  JSON         {url}/api/v1/series
  Its config   {config}

All three verdicts are there now. In a few seconds the link lon-nyc flaps and /checkout fails: watch
their alerts fire below. Some resolve within the minute. Ctrl-C stops the demo and removes its files.
"""


def demo(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve.")] = "127.0.0.1:9817",
) -> None:
    """Run the real daemon on a simulated database of links, trunks and an API."""
    listen_address(listen)
    handle_early_signals()
    start_logging(in_background=True)
    print("Simulating the last 30 days ...", flush=True)
    from rarewatch.daemon import Daemon
    from rarewatch.demo.setup import set_up_demo
    from rarewatch.shard import Shard

    with tempfile.TemporaryDirectory(prefix="rarewatch-demo-", ignore_cleanup_errors=True) as folder:
        config = set_up_demo(Path(folder))
        daemon = Daemon(settings_loader(config, listen=listen), Shard(), simulated=True)
        daemon.run(lambda url: print(_WELCOME.format(url=url.rstrip("/"), config=config), flush=True))
    exit_now()
