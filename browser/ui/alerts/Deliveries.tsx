import type { Processor } from "../api/types";
import { plural } from "../lib/format";
import { Badge, Empty, Panel } from "../widgets/layout";
import { Age, Time } from "../widgets/Time";
import { TestButton } from "./actions";

const TONES = { ok: "good", failing: "bad", disabled: "bad", stopped: "warn" } as const;

/** How sending goes to each destination of an alert or a webhook. */
export function Deliveries({ processor }: { processor: Processor }) {
  const { kind, destinations = [] } = processor;
  return (
    <Panel title="Deliveries" actions={kind === "alert" && destinations.length > 0 && <TestButton alert={processor} />}>
      {!destinations.length && <Empty>It sends no messages, and only shows here.</Empty>}
      <ul class="tasks">
        {destinations.map(({ address, state, backlog, last_success, last_error, last_error_at, muted_until }) => (
          <li>
            <div>
              {address}
              <small>
                {last_success ? (
                  <>
                    Last delivered <Age time={last_success} />
                  </>
                ) : (
                  "Nothing delivered yet"
                )}
              </small>
              {last_error && (
                <small>
                  Last failed {last_error_at && <Age time={last_error_at} />}: {last_error}
                </small>
              )}
            </div>
            {backlog > 0 && <Badge tone="warn">{plural(backlog, "message")} waiting</Badge>}
            {muted_until && (
              <Badge>
                muted until <Time time={muted_until} />
              </Badge>
            )}
            <Badge tone={TONES[state]}>{state}</Badge>
          </li>
        ))}
      </ul>
    </Panel>
  );
}
