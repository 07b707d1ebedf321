//! Reads and publishes sensors while somebody wants their nodes.
//!
//! Each sensor has its own loop, so a slow one delays no other. Consumers can lengthen a sensor's period
//! but not shorten it; only a request for a fresh value causes an extra reading.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use ctxstore_schema::directory::{Call, Demand, Registration};
use futures::future::{BoxFuture, join_all};
use futures::{FutureExt, TryFutureExt, TryStreamExt};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep};

use crate::{Client, NewItem, Result};

type ReadFn = Box<dyn FnMut() -> BoxFuture<'static, Result<NewItem, String>> + Send>;

/// The read functions of an on-demand producer, for [`Client::serve`].
#[derive(Default)]
#[must_use]
pub struct Sensors(BTreeMap<String, (Duration, ReadFn)>);

impl Sensors {
    /// No sensors yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the sensor of a node. While the node is wanted, `read` is called every `period`, or less often if
    /// that suits all consumers. It is also called for each request of a [fresh](Client::fresh) value. A
    /// failure is logged, and that reading skipped.
    pub fn with<F, E>(
        mut self,
        node: &str,
        period: Duration,
        mut read: impl FnMut() -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Result<NewItem, E>> + Send + 'static,
        E: fmt::Display,
    {
        let read = move || read().map_err(|error| error.to_string()).boxed();
        self.0.insert(node.to_owned(), (period, Box::new(read)));
        self
    }
}

impl fmt::Debug for Sensors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

/// What is asked of one sensor.
#[derive(Default)]
struct SensorControl {
    demand: watch::Sender<Option<Demand>>,
    read_now: Notify,
}

/// Producing on demand.
impl Client {
    /// Reads and publishes sensors only while somebody wants their nodes, which must exist. It stays in the
    /// directory under `name`, and runs until the client closes, the future is dropped, or a node is lost.
    pub async fn serve(&self, name: &str, sensors: Sensors) -> Result<()> {
        let mut registration = Registration::default();
        registration.nodes = sensors.0.keys().map(|node| node.parse()).collect::<Result<_, _>>()?;
        registration.on_demand = true;
        let mut entry = self.register(name, &registration).await?;
        let controls: Vec<_> =
            registration.nodes.iter().map(|node| (node, SensorControl::default())).collect();
        let relaying = async {
            while let Some(call) = entry.try_next().await? {
                for (node, control) in &controls {
                    match &call {
                        Call::Demand { demand } => {
                            control
                                .demand
                                .send_replace(demand.iter().find(|each| each.node == **node).cloned());
                        }
                        Call::Read { nodes, .. } if nodes.contains(node) => control.read_now.notify_one(),
                        _ => {}
                    }
                }
            }
            Ok(())
        };
        let sampling = sensors.0.into_iter().zip(&controls);
        let sampling =
            join_all(sampling.map(|((node, sensor), (_, control))| self.sample(node, sensor, control)));
        tokio::select! {
            outcome = relaying => outcome,
            _ = sampling => Ok(()),
        }
    }

    async fn sample(&self, node: String, (period, mut read): (Duration, ReadFn), control: &SensorControl) {
        let mut demand = control.demand.subscribe();
        let mut last = None::<Instant>;
        loop {
            let interval = demand.borrow_and_update().as_ref().map(|demand| interval(demand, period));
            let pause = interval.zip(last).map(|(interval, last)| interval.saturating_sub(last.elapsed()));
            tokio::select! {
                biased;
                _ = demand.changed() => continue,
                () = control.read_now.notified() => {}
                () = sleep(pause.unwrap_or_default()), if interval.is_some() => {}
            }
            last = Some(Instant::now());
            let outcome = match read().await {
                Ok(item) => self.publish(&node, item).await.map(drop).map_err(|error| error.to_string()),
                Err(reason) => Err(reason),
            };
            if let Err(reason) = outcome {
                tracing::warn!(node, "a reading is missing: {reason}");
            }
        }
    }
}

fn interval(demand: &Demand, period: Duration) -> Duration {
    let asked = demand.interval.filter(|_| !demand.every_item);
    asked.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).unwrap_or_default().max(period)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn consumers_can_slow_a_sensor_down_but_not_hurry_it() {
        for (asked, every_item, expected) in
            [(Some(9.0), false, 9), (Some(9.0), true, 2), (Some(0.5), false, 2)]
        {
            let mut demand = Demand::new("a".parse().unwrap());
            demand.interval = asked;
            demand.every_item = every_item;
            assert_eq!(interval(&demand, Duration::from_secs(2)).as_secs(), expected);
        }
    }
}
