//! The player's state machine. It does no I/O and reads no clock: `now` is any monotonic time.

use std::time::Duration;

use super::pace::{Anchor, Position, Rate, Track};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    New,
    Opening,
    Ready,
    Playing,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Input {
    Open,
    /// The recording is open and the read-ahead is filled.
    Opened(Track),
    OpenFailed,
    Play,
    /// The read-ahead has no more to give.
    Ended,
}

/// An input that means nothing in the present state, which stays as it was.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Refusal(pub(super) State);

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "not possible while the player is {:?}", self.0)
    }
}

impl std::error::Error for Refusal {}

/// What to do about the next frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Send,
    WaitUntil(Duration),
    Hold,
}

#[derive(Debug)]
pub(super) struct Player {
    state: State,
    track: Track,
    rate: Rate,
    anchor: Anchor,
    position: Position,
}

impl Player {
    pub(super) fn new(rate: Rate) -> Self {
        Self {
            state: State::New,
            track: Track::default(),
            rate,
            anchor: Anchor::default(),
            position: Position::default(),
        }
    }

    pub(super) fn state(&self) -> State {
        self.state
    }

    pub(super) fn position(&self) -> Position {
        self.position
    }

    /// Where the play head is, which between two frames is past the last one sent.
    pub(super) fn position_at(&self, now: Duration) -> Position {
        let (State::Playing, Rate::Times(factor)) = (self.state, self.rate) else {
            return self.position;
        };
        let distance = self.anchor.distance + now.saturating_sub(self.anchor.at).mul_f64(factor);
        let time = self.position.time + distance.saturating_sub(self.track.distance(self.position));
        Position { time: time.min(self.track.times.end), ..self.position }
    }

    pub(super) fn handle(&mut self, input: Input, now: Duration) -> Result<(), Refusal> {
        self.state = match (self.state, input) {
            (State::New, Input::Open) => State::Opening,
            (State::Opening, Input::OpenFailed) => State::New,
            (State::Opening, Input::Opened(track)) => {
                self.position = track.start();
                self.track = track;
                State::Ready
            }
            (State::Ready, Input::Play) => {
                self.anchor = Anchor { at: now, distance: self.track.distance(self.position) };
                State::Playing
            }
            (State::Playing, Input::Ended) => State::Ready,
            (state, _) => return Err(Refusal(state)),
        };
        Ok(())
    }

    /// Judges the frame at `next`. On [`Verdict::Send`] the position moves to it.
    #[inline]
    pub(super) fn judge(&mut self, next: Position, now: Duration) -> Verdict {
        if self.state != State::Playing {
            return Verdict::Hold;
        }
        let deadline = self.anchor.deadline(self.track.distance(next), self.rate);
        if deadline > now {
            return Verdict::WaitUntil(deadline);
        }
        self.position = next;
        Verdict::Send
    }
}

#[cfg(test)]
mod tests {
    use busreel_wire::Timestamp;

    use super::*;

    fn ms(millis: u64) -> Duration {
        Duration::from_millis(millis)
    }

    fn at(lap: u64, millis: u64) -> Position {
        Position { lap, time: Timestamp::MIN + ms(millis) }
    }

    /// Plays the second from 1000 ms on, starting when the clock shows 50 ms.
    fn playing(rate: Rate) -> Player {
        let mut player = Player::new(rate);
        let track = Track { times: at(0, 1000).time..at(0, 2000).time, laps: None };
        for input in [Input::Open, Input::Opened(track), Input::Play] {
            assert_eq!(player.judge(at(0, 1000), ms(50)), Verdict::Hold);
            player.handle(input, ms(50)).unwrap();
        }
        player
    }

    #[test]
    fn an_hour_of_late_sends_at_double_rate_does_not_drift() {
        let mut player = playing(Rate::Times(2.0));
        for lap in 0..7200 {
            let deadline = ms(50 + lap * 500 + 100);
            assert_eq!(player.judge(at(lap, 1200), deadline - ms(1)), Verdict::WaitUntil(deadline));
            assert_eq!(player.judge(at(lap, 1200), deadline + ms(7)), Verdict::Send);
        }
    }

    #[test]
    fn neither_the_highest_rate_nor_backward_time_waits() {
        assert_eq!(playing(Rate::Max).judge(at(9, 1999), ms(50)), Verdict::Send);
        assert_eq!(playing(Rate::Times(1.0)).judge(at(0, 3), ms(50)), Verdict::Send);
    }

    #[test]
    fn a_failed_open_returns_to_new() {
        let mut player = Player::new(Rate::Max);
        player.handle(Input::Open, ms(0)).unwrap();
        player.handle(Input::OpenFailed, ms(0)).unwrap();
        assert_eq!(player.handle(Input::Play, ms(0)), Err(Refusal(State::New)));
    }
}
