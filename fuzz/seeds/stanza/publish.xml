<iq type='set' id='1' from='alice@example.org/a' to='context.example.org'><pubsub xmlns='http://jabber.org/protocol/pubsub'><publish node='cam'><item id='a'>
<entry xmlns='urn:ctxstore:0' time='2026-03-10T13:00:00Z' expires='2027-01-01T00:00:00+01:00' if-absent='true'><item-attr>
<x xmlns='jabber:x:data' type='result'><field var='temp'><value>21.5</value></field><field var='room'><validate xmlns='http://jabber.org/protocol/xdata-validate' datatype='xs:string'/><value>101</value></field><field var='list'><value>a</value><value>b</value></field></x>
<geoloc xmlns='http://jabber.org/protocol/geoloc'><lat>43.47</lat><lon>-80.54</lon><room>DC3552</room></geoloc><other xmlns='urn:a'/></item-attr>
<caused-by node='hall' id='b'/><base64 xmlns='http://impress.uwaterloo.ca/ics/base64' xmlns:m='http://www.w3.org/2005/05/xmlmime' m:contentType='image/jpeg'>/9j/4AAQ</base64></entry>
</item></publish></pubsub></iq>
