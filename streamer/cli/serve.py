"""`beamtrack serve`: run the service until Ctrl-C or SIGTERM."""

from __future__ import annotations

import argparse
import logging
import os
from pathlib import Path
from typing import Any

from estimators.health.thresholds import Thresholds
from estimators.options import LIVE_GROUPS, declared
from streamer.cli import start_logging
from streamer.cli.flags import beam as beam_flags
from streamer.cli.stopping import HANG_UP, STOP_SIGNALS, handling
from streamer.config import Config
from streamer.config.file import THRESHOLDS, read_config, suggestion
from streamer.config.settings import SETTINGS, Setting
from streamer.errors import UserError

log = logging.getLogger(__name__)

_BEAM_KEYS = {
    name: Setting("beam", bool if each.kind is bool else float, None, "", many=each.kind is tuple)
    for name, each in declared(*LIVE_GROUPS).items()
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a TOML file of these options; flags win"
    )
    titles = dict.fromkeys(setting.group for setting in SETTINGS.values())
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name, setting in SETTINGS.items():
        keywords: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if setting.kind is not bool:
            keywords = {
                "type": setting.kind,
                "metavar": setting.metavar,
                "choices": setting.choices,
            }
            keywords["action"] = "append" if setting.many else "store"
        flag = "--" + (setting.singular or name).replace("_", "-")
        text = setting.help + _default_of(name)
        groups[setting.group].add_argument(flag, dest=name, help=text, **keywords)
    groups["estimation"].add_argument(
        "--health",
        action="append",
        default=[],
        metavar="KEY=X",
        help="a health threshold, such as offset=0.1; may be repeated",
    )
    beam_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config = configure(args)
    start_logging(config.log_level)
    from streamer.service import Service
    from streamer.service.interpreter import tune_interpreter
    from streamer.service.service import run_on_new_loop

    # Whoever types `--detector`, even with its default, is about to send waveforms.
    service = Service(config, expect_waveforms=True if args.detector is not None else None)
    service.on_ready = tune_interpreter
    with handling(lambda _: service.stop(), *STOP_SIGNALS), handling(_ignore_hang_up, HANG_UP):
        run_on_new_loop(service)
    return 0


def _ignore_hang_up(_: int) -> None:
    """A dropped remote login must not cost the scan that is running."""
    log.warning("The terminal has closed; serving on (`kill %d` stops it)", os.getpid())


def configure(args: argparse.Namespace) -> Config:
    """Defaults, overridden by the file, then the environment's token, then the flags."""
    values = read_config(args.config, _BEAM_KEYS) if args.config else {}
    given = {
        name: value for name in SETTINGS | _BEAM_KEYS if (value := vars(args)[name]) is not None
    }
    tokens = {"http_token", "http_token_file"}
    if not tokens & given.keys() and (token := os.environ.get("BEAMTRACK_HTTP_TOKEN")):
        given["http_token"] = token
    if tokens & given.keys():
        values = {name: value for name, value in values.items() if name not in tokens}
    values |= {name: tuple(v) if isinstance(v, list) else v for name, v in given.items()}

    beam = {name: values.pop(name, None) for name in _BEAM_KEYS}
    limits = values.pop("health", {}) | dict(map(_threshold, args.health))
    try:
        health = Thresholds(**limits)
    except ValueError as error:
        raise UserError(str(error)) from None
    return Config(**values, options=beam_flags.checked_options(beam), health=health)


def _threshold(text: str) -> tuple[str, float]:
    key, _, value = text.partition("=")
    key = key.strip().replace("-", "_")
    if key not in THRESHOLDS:
        raise UserError(f"unknown health threshold {key!r}; {suggestion(key, THRESHOLDS)}")
    try:
        number = float(value)
    except ValueError:
        raise UserError(f"--health {text} has no number; write it as {key}=0.1") from None
    return key, int(number) if number.is_integer() else number


def _default_of(name: str) -> str:
    default = getattr(Config, name)
    if not default:
        return ""
    if isinstance(default, tuple):
        default = ", ".join(default)
    return f" (default: {default:g})" if isinstance(default, float) else f" (default: {default})"
