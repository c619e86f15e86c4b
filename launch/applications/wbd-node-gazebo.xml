<application>
  <name>wbd-node-gazebo</name>
  <description>Joint torques and contact wrenches for an iCub or an ergoCub in Gazebo, in place of the wholeBodyDynamics device. Start Gazebo before or after it.</description>
  <version>1.0</version>

  <!-- YARP_ROBOT_NAME names the model that Gazebo runs. The node connects its own inputs, and needs no YARP_CLOCK. -->
  <module>
    <name>wbd-node</name>
    <parameters>run --config gazebo --set ports.dialect=gazebo</parameters>
    <node>localhost</node>
  </module>
</application>
