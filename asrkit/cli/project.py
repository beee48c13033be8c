"""Getting started."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any, NoReturn

import click
from click.shell_completion import get_completion_class

from asrkit.cli.commands import Command, command
from asrkit.runtime.errors import InputError, UsageError, import_extra, suggestion
from asrkit.runtime.resources import resource

_RECIPES = ("digits", "timit", "children", "custom", "english", "demo")
_SHELLS = ("bash", "zsh", "fish")


class _RecipeCommand(Command):
    """Hands the options that it does not know to a recipe, and adds that recipe's help to its own."""

    ignore_unknown_options = True

    def common_flags(self) -> list[click.Option]:
        return []

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.obj = [word for word in (self.name, *args) if word in _RECIPES]  # --help is answered before NAME is parsed.
        return super().parse_args(ctx, args)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if ctx.obj:
            script = resource(f"recipes/{ctx.obj[0]}/run.sh")
            text = subprocess.check_output(["bash", script, "--help"], encoding="utf-8")
            formatter.write("\n" + text.replace("run.sh", f"asrkit recipe {ctx.obj[0]}"))
        super().format_epilog(ctx, formatter)

    def run(self, **given: Any) -> None:
        click.echo(self.function(**given))


@command("--work work/demo", _RecipeCommand)
def demo(forwarded: list[str]) -> None:
    """Train and test recognisers on synthetic digits, offline, in about two minutes."""
    import_extra("espeakng_loader", "demo")
    _run_recipe("demo", forwarded)


@command("digits --corpus ~/corpora/an4 --work work/an4", _RecipeCommand)
def recipe(
    name: str,
    forwarded: list[str],
    *,
    copy: Annotated[Path | None, "Copy the recipe and its configuration into this new folder, for editing."] = None,
) -> str:
    """Run a recipe, or copy it out: digits, timit, children, custom or english.

    `asrkit recipe NAME --help` lists that recipe's options and stages.
    """
    if name not in _RECIPES:
        raise UsageError(f'there is no recipe "{name}". {suggestion(name, _RECIPES)}')
    if not copy:
        _run_recipe(name, forwarded)
    if forwarded:
        raise UsageError(f'--copy runs nothing, so it does not take "{forwarded[0]}". Give that to the copy.')
    return f"edit and run {_copy_recipe(name, copy)}"


def _copy_recipe(name: str, folder: Path) -> Path:
    """Copy a recipe with its steps and configuration, and return its script.

    What `prepare` knows of particular corpora also lives in conf/. It is left out, since a copy would not be read.
    """
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is not an empty folder. Name a new one.")
    patterns = {f"recipes/{name}": "*.sh", "recipes/steps": "*.sh", "recipes": "*.sh", "conf": "*.yaml"}
    for part, pattern in patterns.items():
        (folder / part).mkdir(parents=True, exist_ok=True)
        for file in resource(part).glob(pattern):
            shutil.copyfile(file, folder / part / file.name)  # Without the permissions, which may be read-only.
    for script in folder.glob("recipes/*/*.sh"):
        script.chmod(0o755)
    return folder / "recipes" / name / "run.sh"


def _run_recipe(name: str, arguments: list[str]) -> NoReturn:
    # Recipes call `asrkit` from PATH, and must get this one even when its environment is not activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    script = resource(f"recipes/{name}/run.sh")
    os.execvpe("bash", ["bash", str(script), *arguments], os.environ | {"PATH": path})


@command("bash >> ~/.bashrc")
def completion(shell: str) -> str:
    """Print the script that gives bash, zsh or fish tab completion."""
    completer = get_completion_class(shell)
    if shell not in _SHELLS or not completer:
        raise UsageError(f'there is no completion for "{shell}". {suggestion(shell, _SHELLS)}')
    program = click.get_current_context().find_root().command
    return completer(program, {}, "asrkit", "_ASRKIT_COMPLETE").source()
