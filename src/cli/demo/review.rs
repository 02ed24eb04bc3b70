//! `demo --review`: the demo stays up, for a person to work its review screen.

use std::io::{BufRead, Write};

use anyhow::{Context, Result};
use tokio_util::sync::CancellationToken;

use super::samples::{FOR_REVIEW, Shift};
use crate::cli::run::stop_on_signal;
use crate::cli::terminal;
use crate::fhir::Client;
use crate::resources::Write as Request;
use crate::service::{Role, Service, login_link};
use crate::text::Lang;

pub async fn stay_up(service: &Service, laboratory: &Client, shift: Shift, lang: Lang) -> Result<()> {
    for resource in shift.applied_to(FOR_REVIEW).lines() {
        laboratory.write(&Request::put(resource.parse()?)).await?;
    }
    service.caught_up(&CancellationToken::new(), drop).await?;
    let (stop, mut lines) = (stop_on_signal()?, lines_typed());
    terminal::say(format_args!("\n{}", lang.say("demo.open-this")));
    loop {
        let link = login_link(&service.store, lang.say("demo.clinician"), Role::Reviewer).await?;
        writeln!(std::io::stdout(), "{}", link.context("the review screen did not start")?)?;
        tokio::select! {
            Some(()) = lines.recv() => {}
            () = stop.cancelled() => return Ok(()),
        }
    }
}

/// From a thread of its own, since the runtime would wait for a blocked read as it ends.
fn lines_typed() -> tokio::sync::mpsc::Receiver<()> {
    let (sender, receiver) = tokio::sync::mpsc::channel(1);
    std::thread::spawn(move || {
        std::io::stdin().lock().lines().map_while(Result::ok).try_for_each(|_| sender.blocking_send(()))
    });
    receiver
}
