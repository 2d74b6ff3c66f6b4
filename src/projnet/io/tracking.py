"""Experiment tracking with Weights & Biases, which is imported only when it is asked for."""

import functools
import logging
import netrc
import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Concatenate, Literal, ParamSpec, Self
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import ArrayLike

from projnet.errors import InputError
from projnet.settings import Settings, Text

log = logging.getLogger(__name__)
P = ParamSpec("P")


class TrackingSettings(Settings, section="logger", conf="logger/wandb.yaml"):
    name: Literal["csv", "wandb"] = "csv"
    project: Text
    entity: Text | None
    group: Text | None
    run_name: Text | None
    tags: Sequence[Text]
    mode: Literal["auto", "online", "offline"]

    @classmethod
    def parse(cls, keys: Mapping[Any, Any] | None) -> Self:
        if keys and "_target_" in keys:
            raise InputError("Lightning's loggers serve training only. Here, use logger=csv or logger=wandb.")
        settings = super().parse(keys)
        for key in (keys or {}).keys() - {"name"} if not settings.enabled else ():
            log.warning("logger.%s is not used without logger=wandb.", key)
        return settings

    @property
    def enabled(self) -> bool:
        return self.name == "wandb"


def _while_open(method: Callable[Concatenate["Run", P], None]) -> Callable[Concatenate["Run", P], None]:
    """Skip the method without a client, or once W&B's process has ended, as it does on Slurm's SIGTERM."""

    @functools.wraps(method)
    def guarded(run: "Run", /, *arguments: P.args, **keywords: P.kwargs) -> None:
        try:
            if run._client is not None:
                method(run, *arguments, **keywords)
        except ConnectionError:
            import wandb

            log.warning("W&B's process has ended, so the job carries on without it.")
            run._client = None
            with suppress(ConnectionError):
                wandb.teardown(1)

    return guarded


class Run:
    """One job's record. Without a client every method does nothing."""

    def __init__(self, client: Any = None) -> None:
        self._client = client
        self.id: str | None = None if client is None else client.id

    @_while_open
    def log(self, values: Mapping[str, Any]) -> None:
        """Add a row. Its `step`, if any, is the charts' x axis: W&B's own step drops rows that a resume repeats."""
        self._client.log(dict(values))

    @_while_open
    def log_images(self, key: str, images: Mapping[str, ArrayLike]) -> None:
        """Add a panel of captioned 2D images, all in one grey window so that they can be compared."""
        if not images:
            return
        import wandb

        arrays = {caption: np.nan_to_num(np.asarray(image, dtype=np.float32)) for caption, image in images.items()}
        low, high = np.percentile(np.concatenate([array.ravel() for array in arrays.values()]), [0.5, 99.5])
        greys = {caption: np.clip((array - low) / (high - low or 1), 0, 1) for caption, array in arrays.items()}
        self.log({key: [wandb.Image((255 * grey).astype(np.uint8), caption=name) for name, grey in greys.items()]})

    @_while_open
    def log_curves(self, key: str, curves: Mapping[str, ArrayLike]) -> None:
        """Add the charts `key/name`, each against `key/iteration`, which counts from 1."""
        if not curves:
            return
        axis = f"{key}/iteration"
        series = {f"{key}/{name}": np.asarray(values, dtype=float) for name, values in curves.items()}
        for name in series:
            self._client.define_metric(name, step_metric=axis)
        for k in range(max(map(len, series.values()))):
            self.log({axis: k + 1} | {name: float(values[k]) for name, values in series.items() if k < len(values)})

    @_while_open
    def log_artifact(self, path: str | Path, step: int | None = None) -> None:
        """Store a checkpoint with the run, as the version `step-N` of its model."""
        aliases = ["latest", *([] if step is None else [f"step-{step}"])]
        self._client.log_artifact(str(path), name=f"model-{self.id}", type="model", aliases=aliases)

    @_while_open
    def use_model(self, logger: Mapping[str, Any], run_id: str | None, step: int) -> None:
        """Link this run to the checkpoint that the training `run_id`, with these `logger` settings, stored."""
        if run_id is None:
            return
        import wandb

        name = "/".join([*(str(logger[key]) for key in ("entity", "project") if logger.get(key)), f"model-{run_id}"])
        self._client.config.update({"checkpoint_artifact": f"{name}:step-{step}"})
        if not self._client.offline:  # W&B draws the lineage only online
            try:
                self._client.use_artifact(f"{name}:step-{step}", type="model")
            except (wandb.errors.Error, ValueError):
                log.warning("W&B has no artifact %s:step-%d, so this run only names it in its config.", name, step)

    @_while_open
    def log_sweep(self, rows: Sequence[Mapping[str, Any]], heat_map: Path) -> None:
        """Add a sweep's table, and its picture if there is one."""
        import wandb

        table = wandb.Table(list(rows[0]), [list(row.values()) for row in rows], allow_mixed_types=True)
        self.log({"sweep": table} | ({"heat_map": wandb.Image(str(heat_map))} if heat_map.exists() else {}))

    @_while_open
    def summary(self, values: Mapping[str, Any]) -> None:
        """Set the figures that stand for the whole run."""
        self._client.summary.update(dict(values))

    @_while_open
    def finish(self, exit_code: int = 0) -> None:
        """Close the run. Left open, it would take in the next job of a sweep."""
        import wandb

        client, self._client = self._client, None
        client.finish(exit_code=exit_code)
        wandb.teardown(exit_code)  # only this waits until the run's file is whole

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.finish(0 if error is None else 1)


def start_run(
    settings: TrackingSettings,
    *,
    config: Mapping[str, Any],
    directory: str | Path,
    job_type: str,
    group: str | None = None,
    run_id: str | None = None,
) -> Run:
    """Start a run whose files go to `directory`/wandb, or continue the run `run_id`. Never prompts."""
    if not settings.enabled:
        return Run()
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # or even an offline run would reach the network
    import wandb

    directory = Path(directory).absolute()
    # W&B would quietly move to a temporary folder.
    try:
        (directory / "wandb").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {directory}: {error.strerror}. Choose another output_dir.") from error

    def begin(mode: Any) -> Run:
        client = wandb.init(
            project=str(settings.project),
            entity=_text(settings.entity),
            group=_text(settings.group) or group,
            name=_text(settings.run_name) or (f"{group}/{directory.name}" if group else directory.name),
            tags=[str(tag) for tag in settings.tags],
            job_type=job_type,
            config=dict(config),
            dir=directory,
            id=run_id or uuid.uuid4().hex[:12],  # given, so that WANDB_RUN_ID cannot merge a sweep's jobs
            resume="allow" if run_id else None,
            mode=mode,
            reinit="create_new",
            settings=wandb.Settings(console="off", silent=True),
        )
        client.define_metric("*", step_metric="step")
        if mode == "online":
            log.info("W&B run: %s", client.url)
        elif mode == "offline":
            log.info(
                "W&B is offline. To upload this run later, give `wandb sync` its folder in %s", directory / "wandb"
            )
        return Run(client)

    try:
        mode = _mode(settings.mode, wandb.setup().settings)
        if mode == "online":
            try:
                return begin(mode)
            except (wandb.errors.CommError, wandb.errors.AuthenticationError) as error:
                log.warning("W&B cannot go online, so this run is offline: %s", str(error).partition("\n")[0])
                mode = "offline"
        return begin(mode)
    except (wandb.errors.UsageError, ValueError) as error:
        raise InputError(f"W&B refuses the logger settings: {' '.join(str(error).split())}") from error


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _mode(wanted: str, environment: Any) -> str:
    if wanted == "offline":
        return wanted
    if wanted == "auto" and environment.mode in ("offline", "dryrun", "disabled"):  # WANDB_MODE or `wandb offline`
        return "disabled" if environment.mode == "disabled" else "offline"
    if environment.api_key or environment.identity_token_file or _has_login(environment.base_url):
        return "online"
    log.warning("No W&B API key, so this run is offline. Set WANDB_API_KEY or run `wandb login` to go online.")
    return "offline"


def _has_login(url: str) -> bool:
    """Whether `wandb login` has stored a key for this server."""
    files = [os.environ["NETRC"]] if "NETRC" in os.environ else ["~/.netrc", "~/_netrc"]
    for file in files:
        try:
            if urlsplit(url).netloc in netrc.netrc(os.path.expanduser(file)).hosts:
                return True
        except (OSError, ValueError, netrc.NetrcParseError):
            continue
    return False
