"""A process that clears a lab's namespaces away, however the lab ends."""

import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

#: Reads until the lab's end of the pipe closes. An id counts only inside one of the namespaces,
#: since another process may have it by then.
_SCRIPT = """
trap "" HUP INT TERM
started=" $(cat) " ip=$1
shift
for each; do
    case $each in /*) rm -rf "$each"; continue; esac
    for id in $("$ip" netns pids "$each"); do
        case $started in *" $id "*) kill -KILL "$id"; esac
    done
    "$ip" netns delete "$each"
done
"""


@contextmanager
def janitor(
    ip: str, namespaces: Iterable[str], directories: Iterable[Path] = (), held: Sequence[int] = ()
) -> Iterator[Callable[[int], object]]:
    """Yield a function to tell of a process that is to go too. `held` stay open until the end.

    That is for one which changes its user, as the kernel then forgets to end it with its parent.
    """
    paths = (each.absolute() for each in directories)
    with subprocess.Popen(
        ["/bin/sh", "-c", _SCRIPT, "keyturn-lab-janitor", ip, *namespaces, *paths],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=held,
        start_new_session=True,
    ) as process:
        pipe = process.stdin
        assert pipe is not None
        yield lambda started: pipe.write(b"%d " % started)
