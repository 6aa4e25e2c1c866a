<?xml version='1.0' encoding='utf-8'?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="smi:local/b339e9a8-88e2-401a-9791-fe35b8d378f7">
    <event publicID="smi:local/3d2548f9-924c-4e5b-9b62-a3d34b674c28">
      <preferredOriginID>smi:local/c9edb2f7-75be-4320-b8fc-ece1d29fdec3</preferredOriginID>
      <origin publicID="smi:local/567610bf-28ef-468a-80fb-716e711ac1b9">
        <time>
          <value>1970-01-01T00:01:40.000000Z</value>
        </time>
        <latitude>
          <value>1.0</value>
        </latitude>
        <longitude>
          <value>2.0</value>
        </longitude>
      </origin>
      <origin publicID="smi:local/c9edb2f7-75be-4320-b8fc-ece1d29fdec3">
        <time>
          <value>1970-01-01T00:01:40.250000Z</value>
        </time>
        <latitude>
          <value>1.0</value>
        </latitude>
        <longitude>
          <value>2.0</value>
        </longitude>
      </origin>
      <magnitude publicID="smi:local/d0a3f1a6-2663-4885-9f37-b4204d922189">
        <mag>
          <value>3.5</value>
        </mag>
      </magnitude>
    </event>
    <event publicID="smi:local/f0e5ac2d-aec4-43af-a4cb-2848a61c309d">
      <type>quarry blast</type>
      <origin publicID="smi:local/25d3da17-467d-4621-af84-4f5d4531932c">
        <time>
          <value>1970-01-01T00:00:40.000000Z</value>
        </time>
        <latitude>
          <value>1.0</value>
        </latitude>
        <longitude>
          <value>2.0</value>
        </longitude>
      </origin>
    </event>
    <event publicID="smi:local/1c00b547-ed74-4fda-99be-5f7305f106b0">
      <type>not existing</type>
      <origin publicID="smi:local/e6bbe6a5-d3fa-464f-b4fd-8d46ce2f2069">
        <time>
          <value>1970-01-01T00:01:10.000000Z</value>
        </time>
        <latitude>
          <value>1.0</value>
        </latitude>
        <longitude>
          <value>2.0</value>
        </longitude>
      </origin>
    </event>
  </eventParameters>
</q:quakeml>
