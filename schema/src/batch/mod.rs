//! Many items in one document: NDJSON and SenML.
