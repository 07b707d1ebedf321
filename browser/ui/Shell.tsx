import { useEffect, useErrorBoundary, useLayoutEffect, useRef, useState } from "preact/hooks";
import { AlertsPage } from "./alerts/AlertsPage";
import { Bell } from "./alerts/Bell";
import { startFiring } from "./alerts/firing";
import { api, me, Problem } from "./api/client";
import { isGuest } from "./api/share";
import type { Subscriptions } from "./api/types";
import { ComparePage } from "./compare/ComparePage";
import { DashboardPage } from "./dashboards/DashboardPage";
import { DashboardsPage } from "./dashboards/DashboardsPage";
import { isKiosk } from "./dashboards/Kiosk";
import { DevicesPage } from "./devices/DevicesPage";
import { NodePage } from "./node/NodePage";
import { EventsPage } from "./pages/EventsPage";
import { HomePage } from "./pages/HomePage";
import { ItemPage } from "./pages/ItemPage";
import { SearchPage } from "./pages/SearchPage";
import { SubscriptionsPage } from "./pages/SubscriptionsPage";
import { TokensPage } from "./pages/TokensPage";
import { AccountPage, AccountsPage } from "./privacy/AccountsPage";
import { ProcessorPage } from "./processors/ProcessorPage";
import { ProcessorsPage } from "./processors/ProcessorsPage";
import { startCatalog } from "./state/catalog";
import { startFeed } from "./state/feed";
import { connection, startLive } from "./state/live";
import { clearNotices } from "./state/notices";
import { href, nodeHref, rangedHref, route } from "./state/route";
import { signOut } from "./state/session";
import { dark, toggleTheme } from "./state/theme";
import { useGet } from "./state/useGet";
import { Sidebar } from "./tree/Sidebar";
import { closeDialog, notify, Overlays } from "./widgets/dialog";
import { Icon, IconButton } from "./widgets/Icon";
import { Alert, Badge, PageHeader } from "./widgets/layout";
import { StoreWarnings } from "./widgets/StoreWarnings";

const SECTIONS = {
  nodes: "Nodes",
  dashboards: "Dashboards",
  compare: "Compare",
  search: "Search",
  events: "Events",
  devices: "Devices",
  processors: "Processors",
  subscriptions: "Subscriptions",
  tokens: "Tokens",
  accounts: "Accounts",
};
const GUEST_PAGES = ["nodes", "item", "dashboards", "compare"];
const CONNECTION = { connecting: "Connecting", live: "Live", lost: "Offline" };

export function Shell({ jid }: { jid: string }) {
  const [drawer, setDrawer] = useState(false);
  const main = useRef<HTMLElement>(null);
  const { page, name, query } = route.value;
  const view = `${page} ${name} ${query.id}`;

  useLayoutEffect(() => {
    const stops = [startCatalog(), startFeed(), startLive(), closeDialog, clearNotices];
    if (!isGuest) stops.push(startFiring());
    return () => stops.forEach((stop) => stop());
  }, []);
  useEffect(() => {
    setDrawer(false);
    closeDialog();
    main.current?.scrollTo(0, 0);
    // The link that was followed is gone, and the keyboard should not start again from the top.
    if (document.activeElement === document.body && main.current?.dataset.visited) main.current.focus();
    main.current?.setAttribute("data-visited", "yes");
  }, [view]);

  return (
    <div
      class={`shell ${drawer ? "drawer-open" : ""} ${isKiosk() ? "kiosk" : ""}`}
      onClick={({ target }) => (target as Element).closest("a") && setDrawer(false)}
    >
      <header class="top">
        <button class="skip" onClick={() => main.current?.focus()}>
          Skip to the content
        </button>
        <button
          class="icon-button drawer-button"
          aria-label="Menu"
          aria-expanded={drawer}
          aria-controls="sidebar"
          onClick={() => setDrawer(!drawer)}
        >
          <Icon name={drawer ? "close" : "menu"} />
        </button>
        <a class="brand" href={nodeHref("")}>
          <img src="icon.svg" alt="" /> ctxstore
        </a>
        <Sections current={page === "item" ? "nodes" : page} />
        {isGuest ? <Badge>Guest</Badge> : <Bell />}
        <span class={`connection ${connection.value}`}>{CONNECTION[connection.value]}</span>
        {!isGuest && <span class="account">{jid}</span>}
        <IconButton
          icon={dark.value ? "sun" : "moon"}
          label={dark.value ? "Light theme" : "Dark theme"}
          onClick={toggleTheme}
        />
        {!isGuest && (
          <IconButton
            icon="out"
            label="Sign out"
            onClick={() => signOut().catch((error) => notify(Problem.from(error).message, true))}
          />
        )}
        {connection.value === "lost" && (
          <p class="offline" role="alert">
            The connection to the store is lost, so what you see may be old. Reconnecting…
          </p>
        )}
        <StoreWarnings />
      </header>
      <Sidebar />
      <main ref={main} class="stack" tabIndex={-1}>
        <Page key={view} />
      </main>
      <Overlays />
    </div>
  );
}

function Sections({ current }: { current: string }) {
  const url = isGuest ? null : api("subscribers", "", { state: "pending" });
  const pending = useGet<Subscriptions>(url, { poll: true, cooldownMs: 10_000 }).data?.subscriptions.length ?? 0;
  const isOffered = ([page]: string[]) =>
    isGuest ? GUEST_PAGES.includes(page ?? "") : page !== "accounts" || me.value?.admin;
  return (
    <nav class="tabs" aria-label="Sections">
      {Object.entries(SECTIONS)
        .filter(isOffered)
        .map(([page, label]) => (
          <a
            href={page === "nodes" || page === "compare" ? rangedHref(page) : href(page)}
            aria-current={page === current && "page"}
          >
            {label} {page === "subscriptions" && pending > 0 && <Badge tone="warn">{pending} pending</Badge>}
          </a>
        ))}
    </nav>
  );
}

function Page() {
  const [failure] = useErrorBoundary((error) => console.error(error));
  const { page, name, query } = route.value;
  if (failure) return <Alert problem={new Problem(`This view failed: ${Problem.from(failure).message}`)} />;
  if (isGuest && !GUEST_PAGES.includes(page)) return <PageHeader title="This page is not shared" />;
  switch (page) {
    case "nodes":
      return name ? <NodePage name={name} /> : <HomePage />;
    case "item":
      return <ItemPage node={name} id={query.id ?? ""} />;
    case "dashboards":
      return name ? <DashboardPage name={name} /> : <DashboardsPage />;
    case "compare":
      return <ComparePage />;
    case "search":
      return <SearchPage />;
    case "events":
      return <EventsPage />;
    case "processors":
      return name ? <ProcessorPage name={name} owner={query.owner} /> : <ProcessorsPage />;
    case "alerts":
      return name ? <ProcessorPage name={name} owner={query.owner} /> : <AlertsPage />;
    case "devices":
      return <DevicesPage />;
    case "accounts":
      return name ? <AccountPage jid={name} /> : <AccountsPage />;
    case "subscriptions":
      return <SubscriptionsPage />;
    case "tokens":
      return <TokensPage />;
    default:
      return <PageHeader title="There is no such page" />;
  }
}
