//! Runs a plan. A run ends only when every reply and every event has come, so a backlog counts against it.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mio::{Events, Interest, Poll, Token};

use crate::link::{Link, Pattern, TIMEOUT};
use crate::plan::Plan;
use crate::results::{Outcome, Samples};
use crate::template::{Template, Values};

struct Run<'a> {
    plan: &'a Plan,
    /// The senders, then the listeners.
    links: Vec<Link>,
    head: Template,
    body: Template,
    values: Values,
    began: Instant,
    next_arrival: Duration,
    sent: u64,
    replies: u64,
    events: u64,
    reply_times: Samples,
    event_times: Samples,
}

pub fn run(plan: &Plan) -> Result<Outcome> {
    ensure!(!plan.senders.is_empty() && plan.request.items > 0, "a plan needs a sender and an item");
    let mut poll = Poll::new()?;
    let mut run = Run::open(plan, &poll)?;
    let reply = Pattern::new(&plan.request.reply, &plan.request.failure, false);
    let event = Pattern::new(&plan.event, &plan.request.failure, plan.stamped);
    let mut ready = Events::with_capacity(1024);
    let mut buffer = vec![0; 256 << 10];
    let mut last_progress = Instant::now();
    let mut arrived = 0;
    loop {
        let pause = run.send()?;
        if !run.is_sending() && run.completed() == run.sent {
            return run.finish();
        }
        poll.poll(&mut ready, Some(pause))?;
        for socket in &ready {
            let Token(n) = socket.token();
            run.links[n].flush()?;
            if socket.is_readable() {
                run.receive(n, &mut buffer, if n < plan.senders.len() { &reply } else { &event })?;
            }
        }
        if run.replies + run.events > arrived || run.completed() == run.sent {
            last_progress = Instant::now();
            arrived = run.replies + run.events;
        }
        ensure!(last_progress.elapsed() < TIMEOUT, "stalled: {}", run.progress());
    }
}

impl<'a> Run<'a> {
    fn open(plan: &'a Plan, poll: &Poll) -> Result<Self> {
        // Senders connect last, so that no server closes them as idle meanwhile.
        let open = |peer| Link::open(peer, &plan.request.failure);
        let listeners: Vec<_> = plan.listeners.iter().map(open).collect::<Result<_>>()?;
        let mut links: Vec<_> = plan.senders.iter().map(open).collect::<Result<_>>()?;
        links.extend(listeners);
        for (n, link) in links.iter_mut().enumerate() {
            poll.registry().register(&mut link.socket, Token(n), Interest::READABLE | Interest::WRITABLE)?;
        }
        Ok(Self {
            plan,
            links,
            head: Template::parse(&plan.request.head)?,
            body: Template::parse(&plan.request.body)?,
            values: Values {
                number: plan.first,
                now: 0,
                length: 0,
                random: fastrand::Rng::with_seed(plan.first),
            },
            began: Instant::now(),
            next_arrival: Duration::ZERO,
            sent: 0,
            replies: 0,
            events: 0,
            reply_times: Samples::default(),
            event_times: Samples::default(),
        })
    }

    fn now(&self) -> u64 {
        self.began.elapsed().as_micros() as u64
    }

    fn is_sending(&self) -> bool {
        self.began.elapsed().as_secs_f64() < self.plan.seconds
            && self.plan.count.is_none_or(|count| self.sent < count)
    }

    /// How many requests have had their reply and all their events.
    fn completed(&self) -> u64 {
        self.events
            .checked_div(self.plan.fan_out * self.plan.request.items)
            .unwrap_or(u64::MAX)
            .min(self.replies)
    }

    /// Sends what is due, and returns how long to wait for the sockets.
    fn send(&mut self) -> Result<Duration> {
        const IDLE: Duration = Duration::from_millis(100);
        let senders = self.plan.senders.len();
        let window = self.plan.window;
        let Some(rate) = self.plan.rate else {
            for n in 0..senders {
                while (self.links[n].waiting.len() as u64) < window
                    && self.sent - self.completed() < window * senders as u64
                    && self.is_sending()
                {
                    self.enqueue(n);
                }
                self.links[n].flush()?;
            }
            return Ok(IDLE);
        };
        while self.is_sending() && self.next_arrival <= self.began.elapsed() {
            let n = (self.sent % senders as u64) as usize;
            self.enqueue(n);
            self.links[n].flush()?;
            self.next_arrival += Duration::from_secs_f64(-(1.0 - self.values.random.f64()).ln() / rate);
        }
        Ok(if self.is_sending() { self.next_arrival.saturating_sub(self.began.elapsed()) } else { IDLE })
    }

    fn enqueue(&mut self, sender: usize) {
        let first = self.values.number;
        let mut body = Vec::new();
        self.values.now = self.now();
        for offset in 0..self.plan.request.items {
            self.values.number = first + offset;
            self.body.write(&mut self.values, &mut body);
        }
        let link = &mut self.links[sender];
        self.values.number = first;
        self.values.length = body.len() as u64;
        self.head.write(&mut self.values, &mut link.unsent);
        link.unsent.append(&mut body);
        link.waiting.push_back(self.values.now);
        self.values.number = first + self.plan.request.items;
        self.sent += 1;
    }

    fn receive(&mut self, n: usize, buffer: &mut [u8], pattern: &Pattern<'_>) -> Result<()> {
        let mut stamps = Vec::new();
        self.links[n].receive(buffer, pattern, |stamp| stamps.push(stamp))?;
        let now = self.now();
        for stamp in stamps {
            if n >= self.plan.senders.len() {
                self.events += 1;
                if self.plan.stamped {
                    self.event_times.add(now.saturating_sub(stamp));
                }
                continue;
            }
            let sent = self.links[n].waiting.pop_front();
            self.reply_times.add(now - sent.ok_or_else(|| anyhow::anyhow!("a reply came to no request"))?);
            self.replies += 1;
        }
        Ok(())
    }

    fn progress(&self) -> String {
        let due = self.sent * self.plan.request.items * self.plan.fan_out;
        format!("{} requests had {} replies and {} of {due} events", self.sent, self.replies, self.events)
    }

    fn finish(self) -> Result<Outcome> {
        let seconds = self.began.elapsed().as_secs_f64();
        let items = self.sent * self.plan.request.items;
        ensure!(self.events == items * self.plan.fan_out, "too many events: {}", self.progress());
        let reply = self.reply_times.summary();
        let event = self.event_times.summary();
        Ok(Outcome { seconds, items, events: self.events, reply, event })
    }
}
