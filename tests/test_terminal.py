"""What `busplay play` shows, and its keys, in a real terminal: tmux."""

import re
import shlex

import pytest

from support import pcap, recording
from support.pcap import SECOND, START_NS, frames
from support.process import run, wait_until
from support.programs import BUSPLAY, imported


class Terminal:
    """Runs a command between two looks at the terminal's settings."""

    def __init__(self, host, directory, columns, *command):
        self.tmux = "tmux", "-u", "-f", "/dev/null", "-S", directory / "tmux"
        self.settings = directory / "before", directory / "after"
        server = host.start(*self.tmux, "-D")
        server.wait_until((directory / "tmux").exists, "the tmux socket")
        before, after = (f"stty -a >{path}" for path in self.settings)
        script = (
            f'trap : INT; {before}; {shlex.join(map(str, command))}; code=$?; {after}; echo "exit $code"; cat'
        )
        run(*self.tmux, "new-session", "-d", "-x", columns, "-y", 24, "sh", "-c", script)

    def press(self, *keys):
        run(*self.tmux, "send-keys", *keys)

    def shows(self, pattern):
        """The screen, once it matches."""
        screens = []

        def matches():
            screens.append(run(*self.tmux, "capture-pane", "-p").stdout)
            return re.search(pattern, screens[-1], re.MULTILINE)

        try:
            wait_until(matches, repr(pattern))
        finally:
            print(screens[-1].rstrip())
        return screens[-1]


@pytest.fixture
def drive(tmp_path, rec):
    """Frame n is at 10n seconds."""
    imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(frames(21), 10 * SECOND)))
    return recording.add_marks(rec, (START_NS + 50 * SECOND, "brake"), (START_NS + 150 * SECOND, "park"))


@pytest.fixture
def terminal(car, tmp_path, drive):
    command = BUSPLAY, "play", drive, "--to=eth0=car0", "--paused"
    return lambda columns=80: Terminal(car, tmp_path, columns, *command)


@pytest.mark.parametrize("columns", [80, 40])
def test_the_timeline_shows_the_position_and_the_marks_at_any_width(terminal, columns):
    screen = terminal(columns)
    screen.shows("^●─+◆─+◆─+$")
    screen.press("5")
    lines = screen.shows("^━+◆━+●─+◆─+$").splitlines()

    [row] = [row for row, line in enumerate(lines) if "●" in line]
    timeline, names = lines[row : row + 2]
    assert (len(timeline), timeline.index("●")) == (columns - 1, columns // 2 - 1)
    assert (names.index("brake"), names.index("park")) == (timeline.index("◆"), timeline.rindex("◆"))
    assert any(line.startswith("eth0 ") for line in lines)


def test_keys_jump_step_play_and_change_the_rate(terminal, tap):
    screen = terminal()
    screen.shows("^paused")
    for keys, number in [
        (".", 0),
        ("3 .", 6),
        ("Right Right Right .", 8),
        ("Left .", 8),
        ("] .", 15),
        ("[ .", 5),
        ("Up Left .", 11),
        ("Down Left .", 5),
    ]:
        screen.press(*keys.split())
        tap.expect(number)

    screen.press("--", "-", "-", "-", "+", "0", "Space")
    tap.expect(0)
    screen.shows(r"^playing .*0\.25x")
    screen.press("Space")
    screen.shows("^paused")


@pytest.mark.parametrize("key", ["q", "C-c"])
def test_the_terminal_is_left_as_it_was_with_the_summary_on_it(terminal, key):
    screen = terminal()
    screen.shows("q quit")
    screen.press(key)

    left = screen.shows("^exit 0")
    assert "0 frames sent" in left
    assert not re.search("●|paused|q quit", left)
    before, after = screen.settings
    assert after.read_text() == before.read_text()


def test_a_background_job_does_not_draw_over_the_shell(car, tmp_path, drive):
    play = shlex.join(map(str, [BUSPLAY, "play", drive, "--to=eth0=car0", "--end=11s"]))
    screen = Terminal(car, tmp_path, 80, "bash", "-c", f"set -m; {play} & wait").shows("playing ")
    assert "playing at " in screen
    assert "●" not in screen


def test_off_a_terminal_there_are_only_plain_lines(car, drive):
    player = car.start("env", "TERM=xterm", BUSPLAY, "play", drive, "--to=eth0=car0")
    player.wait_for_log("playing at ")
    result = player.stop()

    assert all(line.isprintable() for line in (result.stdout + result.stderr).split("\n"))


def test_long_escape_sequences_are_one_key_each(terminal, tap):
    screen = terminal()
    screen.shows("^paused")
    screen.press("C-Right", "F8", "F1", "M-7", "NPage", "S-F5", ".")

    tap.expect(1)


def test_a_jump_or_step_past_the_end_leaves_a_paused_player_running(car, tap, tmp_path, drive):
    screen = Terminal(car, tmp_path, 80, BUSPLAY, "play", drive, "--to=eth0=car0")
    tap.expect(0)
    screen.press("Space")
    screen.shows("^paused")
    screen.press("9", "Up")
    screen.shows("^ended")
    screen.press(".", "Left", ".")
    tap.expect(20)

    screen.press("Space")
    screen.shows("^exit 0")


def test_a_paused_player_shows_its_frame_and_steps_back(terminal, tap):
    screen = terminal()
    screen.shows("^next 0:00.000 eth0 ")
    screen.press(".")
    screen.shows("^next 0:10.000 eth0 ")
    screen.press(",")
    screen.shows("^next 0:00.000 eth0 ")
    tap.expect(0)


def test_long_work_shows_progress_and_erases_it(car, tmp_path):
    # The pipe makes it long, however fast the machine is.
    lines = "while [ ! -e stop ]; do seq -f '(1790000000.%06g) can0 100#00' 2000; sleep 0.1; done"
    screen = Terminal(car, tmp_path, 80, "sh", "-c", f"cd {tmp_path}; {lines} | {BUSPLAY} info /dev/stdin")

    screen.shows(r"trace: \d+ frames")
    (tmp_path / "stop").touch()

    assert "trace: " not in screen.shows("exit 0")
