"""Every setting of the service, in one record that the flags and the TOML file both fill."""

# ruff: noqa: RUF009 (`_setting` makes fields, not shared defaults)

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from estimators.health.thresholds import Thresholds
from estimators.options import Options
from estimators.registry import DEFAULT_METHOD, LIVE_METHODS, beam_learner
from streamer import defaults
from streamer.common.memory import usable_memory
from streamer.config.detector import AUTO
from streamer.errors import UserError


@dataclass(frozen=True)
class Setting:
    """How a field of `Config` is given. `kind` is the type of one value."""

    group: str
    kind: type
    metavar: str | None
    help: str
    many: bool = False
    choices: tuple[str, ...] | None = None
    singular: str | None = None  # the flag's name, if it differs from the field's
    keyword: str | None = None  # a word that may stand in place of a path


def default_backlog(memory: int) -> float:
    """In MiB. The most is ten seconds of 16-bit samples at 100 MS/s."""
    return float(min(2048, memory // 4 // 2**20))


def _setting(default: Any, *args: Any, **more: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(*args, **more)})


@dataclass(frozen=True, kw_only=True)
class Config:
    """See docs/reference/configuration.md. A port of 0 or * means any free one."""

    input: str = _setting(defaults.INPUT, "sockets", str, "EP", "where the counts come from")
    input_bind: bool = _setting(
        False, "sockets", bool, None, "bind the input and let the sender connect"
    )
    input_type: str = _setting(
        "sub", "sockets", str, None, "sub suits a PUB sender, pull a PUSH", choices=("sub", "pull")
    )
    output: str = _setting(defaults.OUTPUT, "sockets", str, "EP", "where results are published")
    http: str = _setting(defaults.HTTP, "sockets", str, "HOST:PORT", "the page and the metrics")
    estimators: tuple[str, ...] = _setting(
        (DEFAULT_METHOD,), "estimation", str, "NAME",
        f"{', '.join(LIVE_METHODS)}; repeat to run several, of which the first reports the beam",
        many=True, choices=LIVE_METHODS, singular="estimator",
    )  # fmt: skip
    detector: Path | str = _setting(
        AUTO, "estimation", Path, "FILE|auto",
        "for waveforms: a file from `beamtrack calibrate`, or auto to learn it from each scan",
        keyword=AUTO,
    )  # fmt: skip
    idle_timeout: float = _setting(
        30.0, "estimation", float, "S", "seconds without new counts that end a scan"
    )
    record: Path | None = _setting(None, "files", Path, "DIR", "record every scan here, as MCAP")
    record_size: float = _setting(1024.0, "files", float, "MiB", "start a new file at this size")
    save: Path | None = _setting(None, "files", Path, "DIR", "save each frame's images here")
    backlog: float = _setting(
        default_backlog(usable_memory()), "budgets", float, "MiB",
        "samples that may wait to be estimated; unless given, 2048 or a quarter of the memory",
    )  # fmt: skip
    output_queue: float = _setting(
        128.0, "budgets", float, "MiB", "results that may wait for a slow subscriber"
    )
    curve_key: Path | None = _setting(
        None, "security", Path, "FILE", "encrypt with this NAME.key_secret from `beamtrack keys`"
    )
    curve_allow: tuple[Path, ...] = _setting(
        (), "security", Path, "PATH", "a peer's NAME.key, or a folder of them; may be repeated",
        many=True,
    )  # fmt: skip
    curve_on: str = _setting(
        "both", "security", str, None, "the sockets to encrypt", choices=("both", "input", "output")
    )
    http_token: str | None = _setting(
        None, "security", str, "TOKEN", "require this token (or set BEAMTRACK_HTTP_TOKEN)"
    )
    http_token_file: Path | None = _setting(
        None, "security", Path, "FILE", "require the token in this file"
    )
    http_hosts: tuple[str, ...] = _setting(
        (), "security", str, "NAME", "a further name of this server, such as a proxy's",
        many=True, singular="http_host",
    )  # fmt: skip
    log_level: str = _setting(
        "info", "logging", str, None, "the least severe lines to log",
        choices=("debug", "info", "warning", "error"),
    )  # fmt: skip
    options: Options = field(default_factory=Options)
    health: Thresholds = field(default_factory=Thresholds)
    http_check_host: bool = _setting(
        False, "security", bool, None, "refuse unknown host names on every interface, not just "
        "loopback, as a container needs",
    )  # fmt: skip

    def __post_init__(self) -> None:
        for name, setting in SETTINGS.items():
            value, key = getattr(self, name), setting.singular or name
            for item in value if setting.many else (value,):
                if setting.choices and item not in setting.choices:
                    raise UserError(f"{key} is {item!r}; choose from {', '.join(setting.choices)}")
            if setting.kind is float and not value > 0:
                raise UserError(f"{key} is {value:g}; it must be above 0")
            if setting.metavar == "MiB" and not 2**-10 <= value <= 2**20:
                raise UserError(f"{key} is {value:g}; give it in MiB, from 0.001 to 1048576")
        if not self.estimators:
            raise UserError(f"no estimator is named; choose from {', '.join(LIVE_METHODS)}")
        if self.options.current_pa and not beam_learner(self.estimators):
            raise UserError("only auto uses --current-pa; add it, or give the others --dose")
        if self.curve_key and not self.curve_allow:
            raise UserError("--curve-key would let nobody in; list the peers with --curve-allow")
        if self.curve_allow and not self.curve_key:
            raise UserError("--curve-allow needs the service's own key; add --curve-key")


SETTINGS: dict[str, Setting] = {
    item.name: item.metadata["setting"] for item in fields(Config) if item.metadata
}


def bytes_of_mib(size: float) -> int:
    """A setting in MiB, as bytes."""
    return math.ceil(size * 2**20)
