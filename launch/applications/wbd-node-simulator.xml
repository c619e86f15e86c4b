<application>
  <name>wbd-node-simulator</name>
  <description>The simulated iCub and the node. Never run it on a real robot's network: it uses the same port names.</description>
  <version>1.0</version>

  <module>
    <name>wbd-node</name>
    <parameters>run --autoconnect</parameters>
    <environment>YARP_CLOCK=/clock</environment>
    <node>localhost</node>
  </module>

  <module>
    <name>wbd-node</name>
    <parameters>sim --scenario touch --clock</parameters>
    <node>localhost</node>
  </module>
</application>
