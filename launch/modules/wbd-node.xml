<module>
  <name>wbd-node</name>
  <description>Estimates the iCub's joint torques and contact wrenches. Its first parameter is a command, such as run.</description>
  <version>1.0</version>

  <arguments>
    <param desc="The robot's name or a URDF file; else YARP_ROBOT_NAME">model</param>
    <param desc="The robot's port prefix" default="icub">robot</param>
    <param desc="The node's port prefix" default="/wholeBodyDynamics">name</param>
    <param desc="A settings file or preset">config</param>
    <param desc="The frame that holds the robot" default="root_link">support</param>
    <param desc="A still, upright frame, in place of the IMU">fixed-frame</param>
    <param desc="An F/T calibration file">calibration</param>
    <switch desc="Feed the robot's torque controllers">autoconnect</switch>
  </arguments>

  <data>
    <input>
      <type>Bottle</type>
      <port carrier="fast_tcp">/wholeBodyDynamics/skin_contacts:i</port>
      <required>no</required>
      <priority>no</priority>
      <description>skinManager's events. The node connects this and its other inputs by itself.</description>
    </input>
    <output>
      <type>Bottle</type>
      <port carrier="fast_tcp">/wholeBodyDynamics/torques:o</port>
      <description>All joint torques, in Nm.</description>
    </output>
    <output>
      <type>Bottle</type>
      <port carrier="fast_tcp">/wholeBodyDynamics/contacts:o</port>
      <description>Every contact with its wrench, for iCubGui.</description>
    </output>
    <output>
      <type>Bottle</type>
      <port carrier="fast_tcp">/wholeBodyDynamics/status:o</port>
      <description>State, sensor health and timing.</description>
    </output>
  </data>

  <services>
    <server>
      <type>Bottle</type>
      <port>/wholeBodyDynamics/rpc</port>
      <description>Calibration and contact hypotheses; send help.</description>
    </server>
  </services>
</module>
