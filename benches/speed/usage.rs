//! What a process costs.

use std::process::{Command, Stdio};
use std::time::Instant;

use wait4::Wait4;

#[derive(Clone, Copy)]
pub struct Usage {
    /// Seconds.
    pub cpu: f64,
    pub wall: f64,
    /// MiB at the most.
    pub memory: u64,
}

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:.2} s CPU, {:.2} s wall, {} MiB", self.cpu, self.wall, self.memory)
    }
}

/// Runs it to its end.
pub fn measure(command: &mut Command) -> Usage {
    measure_to_exit(command, 0)
}

/// The same, where it must refuse its input and not crash on it.
pub fn measure_refusal(command: &mut Command) -> Usage {
    measure_to_exit(command, 1)
}

fn measure_to_exit(command: &mut Command, code: i32) -> Usage {
    let started = Instant::now();
    let used = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap().wait4().unwrap();
    assert_eq!(used.status.code(), Some(code), "{command:?}");
    let cpu = (used.rusage.utime + used.rusage.stime).as_secs_f64();
    Usage { cpu, wall: started.elapsed().as_secs_f64(), memory: used.rusage.maxrss >> 20 }
}

/// Seconds so far, from ticks of 10 ms.
pub fn cpu_of(process: u32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    let times = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    times.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

/// Resident MiB now.
pub fn memory_of(process: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmRSS")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
}
