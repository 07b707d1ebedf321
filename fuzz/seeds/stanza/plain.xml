<p:a xmlns:p='urn:a' xml:lang='en' p:b="'>" c='&#10;'><!-- note --><b xmlns=''>21</b>text<p:c xmlns:p='urn:b'/></p:a> <?pi?></stream:stream>
