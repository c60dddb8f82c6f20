//! The stopwatch, and the tables that it prints.

use std::process::{Command, Stdio};
use std::sync::Once;
use std::time::Instant;

use migrate_tests::Dialect;

/// One whole process, with its children. A server's work shows only in `seconds`.
#[derive(Clone)]
pub struct Sample {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_mib: f64,
    pub stdout: String,
}

/// Runs a command, which must end with `code`.
pub fn time(command: &Command, code: i32) -> Sample {
    let mut timed = Command::new("/usr/bin/time");
    timed
        .args(["-f", "\n%U %S %M"])
        .arg(command.get_program())
        .args(command.get_args())
        .stdin(Stdio::null());
    timed.envs(
        command
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let start = Instant::now();
    let output = timed.output().expect("GNU time is installed");
    let seconds = start.elapsed().as_secs_f64();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    assert_eq!(
        output.status.code(),
        Some(code),
        "{command:?}\n{stdout:.2000}\n{stderr}"
    );
    let usage: Vec<f64> = stderr
        .lines()
        .last()
        .unwrap()
        .split(' ')
        .map(|number| number.parse().unwrap())
        .collect();
    Sample {
        seconds,
        cpu_seconds: usage[0] + usage[1],
        peak_mib: usage[2] / 1024.0,
        stdout,
    }
}

/// A pipeline, with `@` standing for `command` and its arguments.
pub fn shell(pipeline: &str, command: &Command) -> Command {
    let mut shell = Command::new("bash");
    shell.args([
        "-o",
        "pipefail",
        "-c",
        &pipeline.replace('@', r#""$@""#),
        "bash",
    ]);
    shell.arg(command.get_program()).args(command.get_args());
    shell.envs(
        command
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    shell
}

pub type Contestant<'a> = (&'a str, &'a dyn Fn() -> Sample);

/// Each contestant's median. They take turns, so that a busy moment does not fall on one of them
/// alone.
pub fn race(runs: u8, contestants: &[Contestant<'_>]) -> Vec<Sample> {
    let mut samples = vec![Vec::new(); contestants.len()];
    for _ in 0..runs {
        samples
            .iter_mut()
            .zip(contestants)
            .for_each(|(own, (_, run))| own.push(run()));
    }
    let median = |mut own: Vec<Sample>| {
        own.sort_by(|one, other| one.seconds.total_cmp(&other.seconds));
        own.swap_remove(own.len() / 2)
    };
    samples.into_iter().map(median).collect()
}

pub enum Target {
    Ratio(f64),
    SecondsMore(f64),
}

/// Races the first contestant, which is ours, against the rest. The target is set against the
/// second.
pub fn compare(work: &str, runs: u8, target: Target, contestants: &[Contestant<'_>]) {
    static HEAD: Once = Once::new();
    let samples = race(runs, contestants);
    HEAD.call_once(|| {
        println!("\n| Work | Ours (CPU) | Peer (CPU) | Ratio | Target | Others |\n|---|--:|---|--:|---|---|")
    });
    let (ours, peer) = (&samples[0], &samples[1]);
    let (ratio, more) = (ours.seconds / peer.seconds, ours.seconds - peer.seconds);
    let target = match target {
        Target::Ratio(most) => format!("{most}× {}", verdict(ratio <= most)),
        Target::SecondsMore(most) => format!("+{most} s {} ({more:+.2} s)", verdict(more <= most)),
    };
    let others = contestants
        .iter()
        .zip(&samples)
        .skip(2)
        .map(|((name, _), it)| format!("{name} {}", span(it.seconds)));
    let others = others.collect::<Vec<_>>().join("; ");
    println!(
        "| {work} | {} | {} {} | {ratio:.2}× | {target} | {others} |",
        both(ours),
        contestants[1].0,
        both(peer)
    );
}

/// Linear growth gives 10×. Caches that the small size fits in, and sorting for an index, add a
/// little.
const MOST_GROWTH: f64 = 15.0;
const MOST_MIB: f64 = 64.0;

/// Prints how time and memory grew at ten times the size. Returns whether time grew linearly.
pub fn growth(work: &str, small: &Sample, large: &Sample, memory_is_bounded: bool) -> bool {
    static HEAD: Once = Once::new();
    HEAD.call_once(|| {
        println!(
            "\n| Work | At 1× (CPU) | At 10× (CPU) | Growth | Peak memory |\n|---|--:|--:|---|---|"
        )
    });
    let factor = large.seconds / small.seconds;
    let bounded = if memory_is_bounded {
        verdict(small.peak_mib.max(large.peak_mib) <= MOST_MIB)
    } else {
        ""
    };
    let memory = format!(
        "{:.0} → {:.0} MiB {bounded}",
        small.peak_mib, large.peak_mib
    );
    let (small, large, linear) = (both(small), both(large), verdict(factor <= MOST_GROWTH));
    println!(
        "| {work} | {small} | {large} | {factor:.1}× {linear} | {} |",
        memory.trim_end()
    );
    factor <= MOST_GROWTH
}

pub fn title(dialect: Dialect) -> &'static str {
    dialect.pick("SQLite", "PostgreSQL", "MariaDB")
}

fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}

fn both(sample: &Sample) -> String {
    match sample.cpu_seconds {
        0.0 => span(sample.seconds),
        cpu => format!("{} ({cpu:.2})", span(sample.seconds)),
    }
}

pub fn span(seconds: f64) -> String {
    if seconds < 0.02 {
        format!("{:.2} ms", seconds * 1e3)
    } else {
        format!("{seconds:.2} s")
    }
}
