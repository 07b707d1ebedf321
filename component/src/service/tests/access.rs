use ctxstore_schema::Affiliation::{self, Member, Outcast, Owner, PublishOnly, Publisher};
use ctxstore_schema::{AccessModel, NodeSpec};

use crate::service::{Ancestors, Deletion, Service};
use crate::testing::{Database, actor, name, on_both_databases, publish, text};

on_both_databases!(affiliations_combine_down_the_tree, privacy_survives_new_nodes_and_deleted_collections);

async fn affiliate(service: &Service, node: &str, affiliation: Affiliation) {
    service
        .set_affiliations(&actor("alice"), name(node), vec![(actor("bob").jid().clone(), affiliation)])
        .await
        .unwrap();
}

fn bobs(service: &Service, node: &str) -> Affiliation {
    let state = service.state();
    service.access(&state.catalog).affiliation(&actor("bob").account, state.catalog.named(node).unwrap())
}

async fn affiliations_combine_down_the_tree(database: &Database) {
    let service = database.serve().await;
    publish(&service, "ward/room/bed", vec![text("1")]).await;
    for (ward, bed, expected) in [
        (Owner, Outcast, Owner),
        (Outcast, Owner, Outcast),
        (Publisher, Outcast, Outcast),
        (Member, PublishOnly, Publisher),
        (Publisher, Member, Publisher),
        (Member, Affiliation::None, Member),
        (Affiliation::None, PublishOnly, PublishOnly),
    ] {
        affiliate(&service, "ward", ward).await;
        affiliate(&service, "ward/room/bed", bed).await;
        assert_eq!(bobs(&service, "ward/room/bed"), expected, "{ward:?} above {bed:?}");
    }
    service.stop().await;
}

async fn privacy_survives_new_nodes_and_deleted_collections(database: &Database) {
    let service = database.serve().await;
    let alice = actor("alice");
    let closed = NodeSpec::collection().with("access_model", "whitelist");
    service.create(&alice, Some(name("ward")), closed, Ancestors::Leave).await.unwrap();
    publish(&service, "ward/room/bed", vec![text("1")]).await;
    affiliate(&service, "ward/room", Outcast).await;
    service.delete(&alice, name("ward/room"), Deletion::default()).await.unwrap();
    let bed = service.node(&alice, &name("ward/room/bed")).await.unwrap();
    assert_eq!((bed.config.access_model, bed.parent), (AccessModel::Whitelist, Some(name("ward"))));
    assert_eq!(bobs(&service, "ward/room/bed"), Outcast);
    service.stop().await;
}
