<application>
  <name>wbd-node-robot</name>
  <description>Joint torques and contact wrenches for a real iCub, in place of wholeBodyDynamics. The node connects its own inputs.</description>
  <version>1.0</version>

  <!-- Add the lab's own settings file to the parameters. The preset keeps the filters that its torque loops were tuned on:
       `module` where it ran the wholeBodyDynamics module, `device` where it ran the device. YARP_ROBOT_NAME names the robot. -->
  <module>
    <name>wbd-node</name>
    <parameters>run --config module --autoconnect</parameters>
    <node>localhost</node>
  </module>

  <connection>
    <from>/wholeBodyDynamics/contacts:o</from>
    <to external="true">/iCubGui/forces</to>
    <protocol>fast_tcp</protocol>
  </connection>
</application>
