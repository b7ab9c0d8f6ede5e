"""Start the `slotwheel` command, or say what to install where only the agent's packages are."""

import sys


def main() -> None:
    try:
        from slotwheel.cli.main import main as run

        run(prog_name="slotwheel")
    except ModuleNotFoundError as error:
        if (error.name or "slotwheel").startswith("slotwheel"):
            raise
        sys.exit(
            f"error: `slotwheel` needs the controller's packages, and {error.name!r} is missing.\n"
            "An install for the agent alone runs only `slotwheel-agent`. To add the rest, install"
            " the wheel again without --no-deps:\n"
            f"  {sys.executable} -m pip install slotwheel-*.whl"
        )


if __name__ == "__main__":
    main()
