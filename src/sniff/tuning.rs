//! Finding a master's baud rate and parity by listening.
//!
//! Each try costs one of the master's exchanges, so trying all 27 settings in turn would be too slow.
//! The rate comes first, with parity errors ignored, and the garbage at a wrong rate says where to look next.

use std::time::Duration;

use tokio::time::Instant;

use super::conversation::QUIET;
use crate::frame::{Baud, Layouts, LineSettings, MAX_FRAME, Parity, Piece, Role, Splitter};
use crate::transport::{BadBytes, PortError, Tap};

/// On a line that never pauses, this many bytes must hold a whole request.
const LONGEST_BURST: usize = 2 * MAX_FRAME + 16;
/// The same as a time, for a rate that is far too low to get that many.
const LONGEST_BURST_TIME: Duration = Duration::from_millis(1200);

/// How long to wait for the requests that tell the parity.
const PARITY_WAIT: Duration = Duration::from_secs(30);

pub struct Search<'a> {
    pub layouts: &'a Layouts,
    /// Besides the common ones.
    pub rates: Vec<Baud>,
    /// The user's, if it is known.
    pub parity: Option<Parity>,
    pub until: Instant,
    /// It gives up if nothing at all comes for this long: at first, and once anything has come.
    pub longest_silence: [Duration; 2],
    /// It also gives up once each rate has had this many tries.
    pub most_tries: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Found(LineSettings),
    Silence,
    /// Bytes came, but no setting made a request of them.
    Noise,
}

struct Candidate {
    line: LineSettings,
    tries: u32,
    has_plain_twin: bool,
}

impl Candidate {
    /// Lower is sooner: each rate before any gets a second try, and the nearest to the guess first.
    /// Most UARTs hear any parity while set to none, so a try with parity counts as a second.
    fn rank(&self, guess: f64) -> f64 {
        let distance = (f64::from(self.line.baud.get()) / guess).ln().abs();
        distance + f64::from(self.round()) * 100.0
    }

    fn round(&self) -> u32 {
        self.tries * 2 + u32::from(self.line.parity != Parity::None && self.has_plain_twin)
    }
}

/// What one burst on the line came to.
enum Burst {
    Request,
    Garbage(Vec<u8>),
    /// The time is up.
    Nothing,
}

struct Listening<'a> {
    search: &'a Search<'a>,
    tap: &'a mut Tap,
    /// The line has paused, so the next byte begins a frame.
    is_quiet: bool,
    until: Instant,
    longest_silence: Duration,
}

impl Search<'_> {
    /// Starts at the settings that `tap` has, and leaves it at those that it finds.
    pub async fn run(&self, tap: &mut Tap) -> Result<Outcome, PortError> {
        let first = tap.settings();
        let mut rates = [&Baud::COMMON[..], &self.rates, &[first.baud]].concat();
        rates.sort_unstable();
        rates.dedup();
        let parities = self.parity.map_or(vec![Parity::None, Parity::Even], |parity| vec![parity]);
        let lines = rates.iter().flat_map(|&baud| {
            parities.iter().map(move |&parity| LineSettings { baud, parity, ..first })
        });
        let mut candidates = Vec::from_iter(lines.map(|line| Candidate {
            line,
            tries: 0,
            has_plain_twin: self.parity.is_none(),
        }));
        let (mut guess, mut outcome) = (f64::from(first.baud.get()), Outcome::Silence);
        let mut listening = Listening {
            search: self,
            tap,
            is_quiet: false,
            until: self.until,
            longest_silence: self.longest_silence[0],
        };
        while let Some(candidate) =
            candidates.iter_mut().min_by(|one, other| one.rank(guess).total_cmp(&other.rank(guess)))
        {
            let line = candidate.line;
            if candidate.round() >= self.most_tries {
                break;
            }
            candidate.tries += 1;
            match listening.burst(line, BadBytes::Kept).await {
                Err(PortError::Unsupported(..)) => candidates.retain(|other| other.line != line),
                Err(lost) => return Err(lost),
                Ok(Burst::Nothing) => break,
                Ok(Burst::Request) => {
                    return listening.find_parity(line, first.parity).await.map(Outcome::Found);
                }
                Ok(Burst::Garbage(bytes)) => {
                    // At the highest rate, garbage tells the sender's rate whatever it is.
                    let highest = rates.last().map_or(guess, |rate| rate.get().into());
                    guess = senders_rate(line.baud, &bytes).unwrap_or(highest);
                    outcome = Outcome::Noise;
                }
            }
        }
        Ok(outcome)
    }
}

/// A receiver that is `n` times too fast takes the sender's start bit for its own start bit and
/// `n - 1` data bits of 0. `None` if the sender is not slower.
fn senders_rate(own: Baud, garbage: &[u8]) -> Option<f64> {
    // A slower sender gives at least as many bytes as the shortest request has.
    if garbage.len() < 8 {
        return None;
    }
    let ratio = match garbage.iter().map(|byte| byte.trailing_zeros()).min()? {
        0 => return None,
        // One bit of the sender's is longer than a whole byte.
        8 => 12,
        zeros => zeros + 1,
    };
    Some(f64::from(own.get()) / f64::from(ratio))
}

impl Listening<'_> {
    /// A request has been `heard`, so there is a master whatever this finds.
    async fn find_parity(
        &mut self,
        heard: LineSettings,
        likely: Parity,
    ) -> Result<LineSettings, PortError> {
        let mut parities =
            if self.search.parity.is_some() { Vec::new() } else { vec![Parity::Even, Parity::Odd] };
        parities.sort_by_key(|parity| *parity != likely);
        (self.until, self.longest_silence) = (Instant::now() + PARITY_WAIT, PARITY_WAIT);
        for parity in parities {
            let line = LineSettings { parity, ..heard };
            match self.burst(line, BadBytes::Zeroed).await {
                Ok(Burst::Request) => return Ok(line),
                Ok(_) | Err(PortError::Unsupported(..)) => {}
                Err(lost) => return Err(lost),
            }
        }
        // With no parity there is nothing to check, so that is what is left when the others fail.
        self.tap.tune(heard, BadBytes::Kept).await.map(|()| heard)
    }

    /// Listens until a request has come, or a whole burst without one.
    async fn burst(&mut self, line: LineSettings, bad: BadBytes) -> Result<Burst, PortError> {
        self.tap.tune(line, bad).await?;
        let mut splitter = Splitter::new(self.search.layouts.clone());
        let (mut bytes, mut chunk) = (Vec::new(), [0; 256]);
        let (mut began, mut heard_at, mut has_skipped_stray) = (None, Instant::now(), false);
        while Instant::now() < self.until && heard_at.elapsed() < self.longest_silence {
            let count = self.tap.receive(&mut chunk, Instant::now() + QUIET).await?;
            bytes.extend(&chunk[..count]);
            if count > 0 {
                heard_at = Instant::now();
                began.get_or_insert(heard_at);
                self.longest_silence = self.longest_silence.max(self.search.longest_silence[1]);
            }
            let is_endless = bytes.len() > LONGEST_BURST
                || began.is_some_and(|at| {
                    at.elapsed() > LONGEST_BURST_TIME.max(line.time_for(MAX_FRAME))
                });
            let mut pieces = splitter.push(&chunk[..count]);
            if count == 0 || is_endless {
                pieces.extend(splitter.flush());
            }
            if pieces.iter().any(|piece| matches!(piece, Piece::Frame(_, Role::Request))) {
                self.is_quiet = false;
                return Ok(Burst::Request);
            }
            // A driver that switches may leave one byte in each pause. At a rate far too low, a whole exchange is one byte too.
            let is_stray = count == 0
                && self.is_quiet
                && bytes.len() == 1
                && !std::mem::replace(&mut has_skipped_stray, true);
            if is_endless || count == 0 && self.is_quiet && !bytes.is_empty() && !is_stray {
                self.is_quiet = count == 0;
                return Ok(Burst::Garbage(bytes));
            }
            if count == 0 {
                // What came before the first pause may have lacked its start.
                (self.is_quiet, began) = (true, None);
                bytes.clear();
            }
        }
        Ok(Burst::Nothing)
    }
}
