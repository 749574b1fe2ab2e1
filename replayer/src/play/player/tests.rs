use super::*;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn time(millis: u64) -> Timestamp {
    Timestamp::MIN + ms(millis)
}

fn at(lap: u64, millis: u64) -> Position {
    Position::at(lap, time(millis))
}

const REAL_TIME: Pacing =
    Pacing { rate: Rate::Times(1.0), max_gap: None, when_late: WhenLate::CatchUp };

/// With the second from 1000 ms on as its track, brought to `state` when the clock shows 50 ms.
fn player(state: State, pacing: Pacing) -> Player {
    let mut player = Player::new(pacing);
    let track = Track { times: time(1000)..time(2000), last_lap: 10_000 };
    if state != State::New {
        player.command(Command::Open, ms(50));
    }
    if !matches!(state, State::New | State::Opening) {
        player.notice(Notice::Opened(track), ms(50));
    }
    match state {
        State::Playing => drop(player.command(Command::Play, ms(50))),
        State::Seeking => drop(player.command(Command::Jump(time(1500)), ms(50))),
        _ => {}
    }
    assert_eq!(player.state(), state);
    player
}

/// When the cue is due, which is then taken as sent that much late.
fn send(player: &mut Player, next: Position, now: u64, late: u64) -> u64 {
    let due = match player.judge(next, true, ms(now)) {
        CueVerdict::WaitUntil(deadline) => deadline.as_millis() as u64,
        CueVerdict::Send(_) => return now,
        CueVerdict::Hold => panic!("held at {next:?}"),
    };
    assert_eq!(player.judge(next, true, ms(due + late)), CueVerdict::Send(Some(ms(late))));
    due
}

/// The manual's table, read from the manual.
#[test]
fn every_command_has_its_documented_answer_in_every_state() {
    let manual = include_str!("../../../../docs/control.md");
    let states = [State::New, State::Opening, State::Ready, State::Playing, State::Seeking];
    for (name, command) in [
        ("open", Command::Open),
        ("close", Command::Close),
        ("play", Command::Play),
        ("play", Command::PlayToEnd),
        ("play", Command::PlayUntil(time(1500))),
        ("pause", Command::Pause),
        ("step", Command::StepFrames(1)),
        ("step", Command::StepSpan(ms(1))),
        ("step --to", Command::StepToMatch),
        ("step --back", Command::StepBack),
        ("jump", Command::Jump(time(1200))),
        ("rate", Command::Rate(Rate::Max)),
    ] {
        let cells = states.map(|state| {
            let mut player = player(state, REAL_TIME);
            match (player.command(command, ms(50)), player.state()) {
                (CommandAnswer::Accepted(_), after) if after != state => format!("→ {after:?}"),
                (CommandAnswer::Accepted(_), _) => "stays".into(),
                (CommandAnswer::Later, after) if after == state => "waits".into(),
                (CommandAnswer::Refused(_), after) if after == state => "refused".into(),
                (answer, after) => panic!("{answer:?} changed {state:?} to {after:?}"),
            }
        });
        let row = format!("| `{name}` | {} |", cells.join(" | "));
        assert!(manual.contains(&row), "the manual lacks {row}");
    }
}

#[test]
fn a_failed_open_returns_to_new() {
    let mut player = player(State::Opening, REAL_TIME);
    player.notice(Notice::OpenFailed, ms(60));
    assert_eq!((player.state(), player.has_settled()), (State::New, true));
}

#[test]
fn an_hour_of_late_sends_at_double_rate_does_not_drift() {
    let mut player = player(State::Playing, Pacing { rate: Rate::Times(2.0), ..REAL_TIME });
    for lap in 0..7200 {
        assert_eq!(send(&mut player, at(lap, 1200), 50 + lap * 500, 7), 150 + lap * 500);
    }
}

#[test]
fn keeping_the_gaps_passes_lateness_on() {
    let mut player = player(State::Playing, Pacing { when_late: WhenLate::KeepGaps, ..REAL_TIME });
    assert_eq!(send(&mut player, at(0, 1100), 50, 300), 150);
    assert_eq!(send(&mut player, at(0, 1200), 450, 0), 550);
}

#[test]
fn neither_the_highest_rate_nor_backward_time_waits() {
    let mut fastest = player(State::Playing, Pacing { rate: Rate::Max, ..REAL_TIME });
    assert_eq!(fastest.judge(at(9, 1999), true, ms(50)), CueVerdict::Send(None));
    assert_eq!(send(&mut player(State::Playing, REAL_TIME), at(0, 3), 50, 0), 50);
}

#[test]
fn a_pause_and_a_new_rate_keep_the_rest_of_a_gap() {
    let mut player = player(State::Playing, REAL_TIME);
    assert_eq!(player.judge(at(0, 1900), true, ms(50)), CueVerdict::WaitUntil(ms(950)));
    player.command(Command::Pause, ms(350));
    assert_eq!(player.position(ms(9000)), at(0, 1300));
    player.command(Command::Play, ms(9000));
    player.command(Command::Rate(Rate::Times(4.0)), ms(9200));
    assert_eq!(send(&mut player, at(0, 1900), 9200, 0), 9300);
}

#[test]
fn a_pause_while_late_skips_nothing() {
    let mut player = player(State::Playing, REAL_TIME);
    player.judge(at(0, 1100), true, ms(50));
    player.command(Command::Pause, ms(800));
    assert_eq!(player.position(ms(800)), at(0, 1100));
}

#[test]
fn a_jump_plays_on_from_there_in_the_same_lap_once_refilled() {
    let mut player = player(State::Playing, REAL_TIME);
    send(&mut player, at(2, 1800), 50, 0);
    assert_eq!(
        player.command(Command::Jump(time(1100)), ms(3000)),
        CommandAnswer::Accepted(Some(Effect::Refill(at(2, 1100))))
    );
    assert_eq!(player.judge(at(2, 1150), true, ms(9000)), CueVerdict::Hold);
    player.notice(Notice::Refilled, ms(9000));
    assert_eq!(send(&mut player, at(2, 1150), 9000, 0), 9050);
}

#[test]
fn silences_are_shortened_once_however_often_they_are_judged() {
    let mut player = player(State::Playing, Pacing { max_gap: Some(ms(100)), ..REAL_TIME });
    assert_eq!(send(&mut player, at(0, 1050), 50, 0), 100);
    player.judge(at(3, 1000), true, ms(110));
    assert_eq!(send(&mut player, at(3, 1000), 120, 0), 200);
    assert_eq!(send(&mut player, at(3, 1030), 200, 0), 230);
}

#[test]
fn playing_until_a_time_waits_for_it_and_stops_before_its_frames() {
    let mut player = player(State::Ready, REAL_TIME);
    player.command(Command::PlayUntil(time(1400)), ms(50));
    assert_eq!(player.judge(at(0, 1400), true, ms(50)), CueVerdict::WaitUntil(ms(450)));
    assert!(!player.has_settled());
    assert_eq!(player.judge(at(0, 1400), true, ms(450)), CueVerdict::Hold);
    assert_eq!((player.has_settled(), player.position(ms(999))), (true, at(0, 1400)));
}
