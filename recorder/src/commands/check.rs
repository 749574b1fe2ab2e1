use std::io::{self, Write};

use busreel_pipeline::{Limits, check_directory};
use busreel_runtime::log::Printable;
use busreel_runtime::{Outcome, UsageError, print_json};
use serde::Serialize;

use crate::config::Flags;
use crate::{subscribe, tap};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Finding {
    subject: String,
    ok: bool,
    text: String,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let (recording, capture) = arguments.flags.resolve()?;
    let mut results = vec![("configuration".to_owned(), Ok("valid".to_owned()))];
    for (name, bus) in &capture.interfaces {
        results.push((name.clone(), tap::check(name, *bus, &capture)));
    }
    if let Some(settings) = &capture.subscription {
        results.push((subscribe::SOURCE.into(), subscribe::check(settings)));
    }
    results.push(("output".into(), check_directory(&recording.output, "--output", capture.limits)));
    let incidents = &recording.incidents;
    let limits = |max_bytes| Limits { max_bytes, min_free: None };
    results.extend(incidents.directory.as_ref().map(|it| {
        ("incidents".into(), check_directory(it, "--incidents", limits(incidents.max_bytes)))
    }));
    results.extend(incidents.keep.as_ref().map(|it| {
        ("keep".into(), check_directory(&it.output, "--keep-output", limits(it.max_bytes)))
    }));

    let errors: Vec<_> = results.iter().filter_map(|(_, result)| result.as_ref().err()).collect();
    let findings = results.iter().map(|(subject, result)| Finding {
        subject: subject.clone(),
        ok: result.is_ok(),
        text: result.as_ref().map_or_else(|error| format!("{error:#}"), String::clone),
    });
    if arguments.json {
        print_json(
            &serde_json::json!({ "ok": errors.is_empty(), "checks": findings.collect::<Vec<_>>() }),
        )?;
    } else {
        for Finding { subject, ok, text } in findings {
            let (subject, text) = (Printable(&subject), Printable(&text));
            writeln!(io::stdout(), "{:6}  {subject}: {text}", if ok { "ok" } else { "FAILED" })?;
        }
    }
    match errors[..] {
        [] => Ok(Outcome::Fine),
        [first, ..] if first.is::<UsageError>() => Err(UsageError::of(format_args!("{first:#}"))),
        [first, ..] => Err(anyhow::anyhow!("{first:#}")),
    }
}
