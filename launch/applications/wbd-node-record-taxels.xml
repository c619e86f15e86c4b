<application>
  <name>wbd-node-record-taxels</name>
  <description>Record the raw skin into ./recording. Run it beside one of the other two recorders.</description>
  <version>1.0</version>

  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/left_hand --connect /icub/skin/left_hand --dir recording/icub/skin/left_hand --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/left_forearm --connect /icub/skin/left_forearm --dir recording/icub/skin/left_forearm --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/left_arm --connect /icub/skin/left_arm --dir recording/icub/skin/left_arm --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/left_leg_upper --connect /icub/skin/left_leg_upper --dir recording/icub/skin/left_leg_upper --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/left_leg_lower --connect /icub/skin/left_leg_lower --dir recording/icub/skin/left_leg_lower --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/left_foot --connect /icub/skin/left_foot --dir recording/icub/skin/left_foot --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/right_hand --connect /icub/skin/right_hand --dir recording/icub/skin/right_hand --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/right_forearm --connect /icub/skin/right_forearm --dir recording/icub/skin/right_forearm --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/right_arm --connect /icub/skin/right_arm --dir recording/icub/skin/right_arm --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/right_leg_upper --connect /icub/skin/right_leg_upper --dir recording/icub/skin/right_leg_upper --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/right_leg_lower --connect /icub/skin/right_leg_lower --dir recording/icub/skin/right_leg_lower --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/right_foot --connect /icub/skin/right_foot --dir recording/icub/skin/right_foot --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/skin/torso --connect /icub/skin/torso --dir recording/icub/skin/torso --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
</application>
