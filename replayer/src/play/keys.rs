//! The keyboard: single keys from the terminal, and what each asks of the player.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::termios::{LocalFlags, SetArg, Termios, tcgetattr, tcsetattr};
use nix::unistd::{getpgrp, read, tcgetpgrp};

use super::pace::Rate;
use super::player::State;
use super::remote::{Request, Status};

/// The most needed first, since a narrow terminal leaves out the last.
pub(super) const HELP: [&str; 8] =
    ["q quit", "space pause", ". step", "←→ 5s", "-+ rate", "↓↑ 1min", "0-9 jump", "[] marks"];
const FASTEST: f64 = 1024.0;

/// The terminal, taking keys without Enter and without echo until this is dropped. Ctrl-C stays a signal.
pub(super) struct Keyboard {
    saved: Termios,
}

impl Keyboard {
    /// `None` without a terminal, or in a background job, which touching it would stop.
    pub(super) fn open() -> Option<Self> {
        let input = io::stdin();
        let is_ours = input.is_terminal() && tcgetpgrp(&input) == Ok(getpgrp());
        let saved = tcgetattr(&input).ok().filter(|_| is_ours)?;
        let mut keyed = saved.clone();
        keyed.local_flags.remove(LocalFlags::ICANON | LocalFlags::ECHO);
        tcsetattr(&input, SetArg::TCSANOW, &keyed).ok().map(|()| Self { saved })
    }

    /// What is typed within `timeout`. `None` if the terminal is gone.
    pub(super) fn read(&self, timeout: Duration) -> Option<Vec<u8>> {
        let input = io::stdin();
        let mut watched = [PollFd::new(input.as_fd(), PollFlags::POLLIN)];
        if poll(&mut watched, PollTimeout::try_from(timeout).ok()?).unwrap_or(0) == 0 {
            return Some(Vec::new());
        }
        let mut typed = [0; 64];
        read(&input, &mut typed).ok().filter(|&len| len > 0).map(|len| typed[..len].into())
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        // If this fails the terminal is gone.
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &self.saved);
    }
}

/// Takes the first key off `typed`. An arrow is three bytes.
pub(super) fn next_key<'a>(typed: &mut &'a [u8]) -> Option<&'a [u8]> {
    typed.split_off(..if matches!(typed, [0x1b, b'[' | b'O', _, ..]) { 3 } else { 1 })
}

pub(super) fn request(key: &[u8], status: &Status) -> Option<Request> {
    if key == b"q" {
        return Some(Request::Quit {});
    }
    let open = status.open.as_ref()?;
    let jump = |to: &str| Request::Jump { to: to.into() };
    let jump_to = |nanos| jump(&busreel_wire::Timestamp::from_nanos(nanos).to_string());
    let mut marks = open
        .marks
        .iter()
        .map(|mark| mark.time_ns)
        .filter(|time| (open.start_ns..=open.end_ns).contains(time));
    Some(match (key, status.rate) {
        (b" ", _) if status.state == State::Playing || open.waiting => Request::Pause {},
        (b" ", _) => Request::Play { until: None },
        (b"." | b"s", _) => Request::Step { frames: None, span: None, to: None },
        ([0x1b, _, b'C'], _) => jump("+5s"),
        ([0x1b, _, b'D'], _) => jump("-5s"),
        ([0x1b, _, b'A'], _) => jump("+1min"),
        ([0x1b, _, b'B'], _) => jump("-1min"),
        ([digit @ b'0'..=b'9'], _) => {
            jump_to(open.start_ns + (open.end_ns - open.start_ns) / 10 * u64::from(digit - b'0'))
        }
        (b"]", _) => jump_to(marks.find(|&time| time > open.position_ns)?),
        // While playing, the mark just jumped to is already a little behind.
        (b"[", _) => jump_to(marks.rfind(|&time| time + 500_000_000 < open.position_ns)?),
        (b"+" | b"=", Rate::Times(factor)) if factor < FASTEST => {
            Request::Rate { rate: Rate::Times(factor * 2.0) }
        }
        (b"+" | b"=", _) => Request::Rate { rate: Rate::Max },
        (b"-", Rate::Times(factor)) => {
            Request::Rate { rate: Rate::Times((factor / 2.0).max(1.0 / FASTEST)) }
        }
        (b"-", Rate::Max) => Request::Rate { rate: Rate::Times(FASTEST) },
        _ => return None,
    })
}
